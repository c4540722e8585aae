"""What makes x sparse. A new penalty is a file here, with a subclass of `Penalty`."""

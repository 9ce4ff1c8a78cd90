"""What the command line finds out about a grammar. Internal, and free of printing."""

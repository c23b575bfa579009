"""What the checks of all kinds of data share."""

"""What a kind of data must provide, and what several kinds share."""

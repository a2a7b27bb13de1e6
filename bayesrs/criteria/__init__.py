"""What a good selection is: the protocol, and a file for each meaning."""

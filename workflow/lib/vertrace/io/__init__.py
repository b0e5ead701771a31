"""Files and the network: readers, downloads and stored formats."""

"""`ibpbridge-kira`: from Kira's command line and jobs file to the files that Kira would leave."""

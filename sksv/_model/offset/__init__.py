"""The offset (the observed part of the log variance): its terms, and their simulation."""

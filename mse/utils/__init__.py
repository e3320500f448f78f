"""Small tools that know nothing of fisheries: errors, files, text, options and random numbers."""

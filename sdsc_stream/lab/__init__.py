"""Tools for choosing and testing a configuration: simulated channels, predictions, measurements."""

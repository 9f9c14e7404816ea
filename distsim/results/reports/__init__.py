"""One page that can be sent as it is, about one study or several."""

"""The past, as a model sees it: windows of days, with their gaps filled."""

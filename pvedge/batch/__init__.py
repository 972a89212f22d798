"""The whole work of each batch command for one site, shared by the command line, the fleet and the API."""

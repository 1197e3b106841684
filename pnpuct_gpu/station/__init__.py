"""What a production line talks to: part ids on stdin, controllers, and the operator's page."""

# The frames between views, each located relative to one view.

ViewId view
uint8[] data  # encoded as in the map file
Delivery delivery

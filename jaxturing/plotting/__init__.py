"""Pictures of plain arrays. Import these modules only when drawing: they load Matplotlib."""

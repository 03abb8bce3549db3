"""The napari widgets. Nothing outside this package knows napari, magicgui or Qt."""

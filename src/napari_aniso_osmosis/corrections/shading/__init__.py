"""The flat field and the dark field that frames or tiles share: fit and apply them."""

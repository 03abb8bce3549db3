"""What the kinds of correction share: choosing planes, reducing them, and pooling."""

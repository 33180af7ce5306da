"""The ground at a site, from level differences between two microphones."""

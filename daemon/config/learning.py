"""The section that describes how the site's own model is learned."""

from daemon.config.base import Section


class SiteModelConfig(Section):
    pass

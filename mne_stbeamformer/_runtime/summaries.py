"""Text and notebook summaries of fitted models."""

from html import escape


class Summary:
    """Give a class both reprs from its ``_summary()``."""

    def _summary(self) -> dict[str, str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = "; ".join(f"{k.lower()}: {v}" for k, v in self._summary().items())
        return f"<{type(self).__name__} | {facts}>"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(key)}</th><td>{escape(value)}</td></tr>"
            for key, value in self._summary().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"

"""The line at the bottom of a screen: its main keys.

Textual's `Footer` mounts a widget for each key, which takes longer than all the rest of a screen.
"""

from textual.content import Content
from textual.widgets import Static


class KeyBar(Static):
    def on_mount(self) -> None:
        self.screen.bindings_updated_signal.subscribe(self, lambda _: self.show_keys(), immediate=True)
        self.show_keys()

    def show_keys(self) -> None:
        shown: dict[str, Content] = {}
        for _, binding, is_enabled, _ in self.screen.active_bindings.values():
            if binding.show and is_enabled:
                key = Content.styled(self.app.get_key_display(binding), "bold $footer-key-foreground")
                link = Content.styled(f" {binding.description}", f"@click=app.simulate_key({binding.key!r})")
                shown.setdefault(binding.action, Content.assemble(" ", key, link))
        self.update(Content(" ").join(shown.values()), layout=False)

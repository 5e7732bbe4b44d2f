import uuid
from pathlib import Path

from tests import needs
from tests.world import SMALL_STUDY


def test_the_whole_chain_gives_the_same_figures_on_the_team_store_as_on_sqlite(cli, monkeypatch):
    server, book = needs.setting("BAREME_TEST_SERVER", "a store from scripts/team-store"), uuid.uuid4().hex

    def chain():
        outcome = cli.study(*SMALL_STUDY, f"data.name={book}")
        assert Path(outcome["report"]).is_file()
        return outcome["store"], outcome["capital"]["scr"], cli("score", f"{book}-premium", "book.csv").out

    embedded = chain()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", server)
    assert chain() == (server, *embedded[1:])

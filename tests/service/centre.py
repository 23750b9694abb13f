"""A console's rig with a supervisor's hands on it."""

import io
import zipfile

from tests.console.rig import Rig

SITE = 'roster = ["Engine 7", "Medic 11"]\n'
PLAN = {
    "site": "Harbor Fire",
    "channel": "fire-main",
    "crews": ["Engine 7", "Medic 11"],
    "codewords": ["utah", "code-blue"],
}


class Centre(Rig):
    def get(self, path, **options):
        return answer_of(self.http.get(path, **options))

    def post(self, path, **body):
        return answer_of(self.http.post(path, json={"by": "Supervisor"} | body))

    def download(self, path):
        answer = self.http.get(path)
        assert answer.status_code == 200, answer.text
        return zipfile.ZipFile(io.BytesIO(answer.content))

    def start_test(self, **changes):
        """The test's address, and its lines."""
        test = self.post("/api/tests", **PLAN | changes)
        url = f"/api/tests/{test['id']}"
        return url, self.post(f"{url}/start")["lines"]

    def read(self, line, **changes):
        """A crew reads a line, and spotter hears it rightly unless `changes` say otherwise."""
        said = {name: line[name] for name in ("codeword", "label", "unit")}
        said |= {"utterance": line["text"], "span": None, "routine": not line["is_call"]}
        self.hear(**said | changes)

    def wait(self, duration_s=7):
        self.clock.advance(duration_s)
        self.server.service.follow()

    def results(self, url):
        self.wait()
        return [line["result"] for line in self.get(url)["lines"]]

    def alerts(self):
        return [(each["codeword"], each["unit"]) for each in self.manager.active()]


def answer_of(response):
    assert response.status_code == 200, response.text
    return response.json()

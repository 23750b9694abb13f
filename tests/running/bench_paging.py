"""A live emergency's place in a destination's queue: `python -m tests.running.bench_paging`."""

import json
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from spotter.core.clock import SystemClock, iso_time
from spotter.core.events import Json
from spotter.notify.notifier import Notifier
from spotter.settings.notify import NotifySettings
from spotter.supervision.faults import FaultTracker

OLD_MESSAGES = 100


def measure_queue_place() -> Json:
    """Its place as delivered, beside its place in order of arrival."""
    titles: list[str] = []
    is_up = False

    class Phone(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            message = json.loads(self.rfile.read(int(self.headers["content-length"])))
            titles.extend([message["title"]] * is_up)
            self.send_response_only(200 if is_up else 503)
            self.end_headers()

    clock = SystemClock()
    with HTTPServer(("127.0.0.1", 0), Phone) as phone, tempfile.TemporaryDirectory() as folder:
        threading.Thread(target=phone.serve_forever, args=(0.05,), daemon=True).start()
        to = NotifySettings.model_validate({"url": f"json://127.0.0.1:{phone.server_port}"})
        faults = FaultTracker(clock, lambda event: None)
        notifier = Notifier([to], Path(folder), clock, faults, lambda id: None)
        notifier.start(stepped=True)
        for age_s in range(OLD_MESSAGES, -1, -1):
            call = {"type": "alert", "id": str(age_s), "unit": "old" if age_s else "live"}
            call["time"] = iso_time(clock.now_s() - age_s)
            notifier(call | {"codeword": "mayday", "severity": "emergency"})
        notifier.step()
        is_up = True
        notifier.step()
        notifier.stop()
        phone.shutdown()
    place = 1 + [title.endswith("live") for title in titles].index(True)
    return {"place": place, "place_by_arrival": len(titles)}


if __name__ == "__main__":
    figures = measure_queue_place()
    print(f"Behind {OLD_MESSAGES} old messages, a live emergency is delivered in place", end=" ")
    print(
        f"{figures['place']}, where the order of arrival would give {figures['place_by_arrival']}."
    )

// A worker that holds the event stream. Tabs share it, since a browser allows only six
// connections to one server, and its timers keep running while every tab is hidden.
const SILENT_MS = 8000;

const tabs = new Set();
let source;
let heardAtMs;

const tell = (event) => tabs.forEach((tab) => tab.postMessage(event));

function connect() {
  source?.close();
  heardAtMs = performance.now();
  source = new EventSource("/api/events");
  source.onmessage = ({ data }) => {
    heardAtMs = performance.now();
    tell(JSON.parse(data));
  };
}

function adopt(tab) {
  tabs.add(tab);
  tab.onmessage = () => tabs.delete(tab); // the only thing that a tab says is goodbye
}

if ("onconnect" in self) self.onconnect = ({ ports }) => adopt(ports[0]);
else adopt(self);

connect();
setInterval(() => {
  if (source.readyState === EventSource.CLOSED || performance.now() - heardAtMs > SILENT_MS) connect();
  tell({ type: "tick" });
}, 1000);

"""A console in a browser, with an ear on what it plays."""

from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.console.rig import PASSWORD

DESK = {"width": 1366, "height": 768}
PHONE = {"width": 390, "height": 844}

# Records each sound as it starts and stops, and works out its tune from the samples themselves.
_EAR = """
window.heard = [];
const { start, stop } = AudioBufferSourceNode.prototype;
AudioBufferSourceNode.prototype.start = function () { heard.push(this); start.call(this); };
AudioBufferSourceNode.prototype.stop = function () { this.stopped = true; stop.call(this); };
window.tune = () => {
  const node = heard.find((each) => each.loop && !each.stopped && each.context.state === "running");
  if (!node) return "quiet";
  const samples = node.buffer.getChannelData(0);
  const end = samples.findLastIndex((sample) => Math.abs(sample) > 0.01);
  const crossings = (from) =>
    samples.slice(from, from + 4000).filter((each, at, all) => each * all[at - 1] < 0).length;
  return crossings(end - 4000) > crossings(0) ? "rising" : "falling";
};
"""


@contextmanager
def open_console(browser, url, size=DESK, press=True, account=None, **options):
    """Fails on a script error, a breach of the page's policy, or a request to anywhere else."""
    problems = []
    context = browser.new_context(viewport=size, **options)
    context.set_default_timeout(60_000)
    context.add_init_script(_EAR)
    if size == PHONE:
        context.add_init_script("delete window.SharedWorker")  # as on many phones
    context.on("weberror", lambda error: problems.append(str(error.error)))
    context.on("console", lambda line: "Security Policy" in line.text and problems.append(line))
    context.on("request", lambda sent: sent.url.startswith(url) or problems.append(sent.url))
    try:
        page = context.new_page()
        if account:
            context.request.post(f"{url}/api/login", data={"name": account, "password": PASSWORD})
        page.goto(url)
        if press:
            expect(page.locator(".beat")).to_be_visible()
            page.keyboard.press("Enter")
        yield page
        assert problems == []
    finally:
        context.close()


def expect_tune(page, tune):
    """The alarm is "rising", trouble "falling", and otherwise it is "quiet"."""
    for _ in range(300):
        if (found := page.evaluate("tune()")) == tune:
            return
        page.wait_for_timeout(200)
    raise AssertionError(f"the sound is {found}, not {tune}")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)


def expect_in_sight(locator):
    """Whole, without scrolling, and with nothing lying over it."""
    expect(locator).to_be_in_viewport(ratio=0.99)
    assert locator.evaluate("""(node) => {
        const { x, y, width, height } = node.getBoundingClientRect();
        return [0.1, 0.5, 0.9].every((part) =>
            node.contains(document.elementFromPoint(x + width * part, y + height * part)));
    }""")


def expect_tidy(page):
    """Nothing is wider than the screen, and no control or heading lies over another."""
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    overlapping = page.evaluate("""() => {
        scrollTo(0, 0);
        const parts = [...document.querySelectorAll("button, input, h2, .pill, .beat, blockquote")]
            .filter((node) => node.checkVisibility() && !node.closest(".rows, .scroll, .channels"))
            .map((node) => [node.textContent, node.getBoundingClientRect()])
            .filter(([, box]) => box.width > 1);
        return parts.flatMap(([one, a], at) => parts.slice(at + 1).filter(([, b]) =>
            Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1 &&
            Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1,
        ).map(([other]) => [one, other]));
    }""")
    assert overlapping == [], overlapping


def expect_accessible(page):
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()


def tab_to(page, locator, at_most):
    for _ in range(at_most):
        page.keyboard.press("Tab")
        if locator.evaluate("(node) => node === document.activeElement"):
            return
    raise AssertionError(f"not reached in {at_most} presses of Tab")

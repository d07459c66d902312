"""Reports opened from the disk in a real browser."""

import io
import shutil

import numpy as np
import pytest
from PIL import Image

from rtk_dynamic.report.page import write_report

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "microsoft-edge")
REDS = """canvas => {
  const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
  return [canvas.width, Array.from(pixels.filter((_, n) => n % 4 === 0))];
}"""

OUTLINE = """(view, number) => {
  const path = view.querySelectorAll(".contour")[number], canvas = view.querySelector("canvas.after");
  const box = path.getBoundingClientRect(), picture = canvas.getBoundingClientRect();
  const across = canvas.width / picture.width, down = canvas.height / picture.height;
  const pixel = (x, y) => [(x - picture.x) * across, (y - picture.y) * down];
  const corners = [pixel(box.left, box.top), pixel(box.right, box.bottom)];
  return path.getAttribute("d") ? corners.map((corner) => corner.map((place) => place - 0.5)) : null;
}"""


class Report:
    """What a user does to the page, and reads off it."""

    def __init__(self, page):
        self.page = page

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def view(self, pane):
        return self.page.locator(".view").nth(pane)

    def click(self, pane, column, row):
        canvas = self.view(pane).locator("canvas.after")
        canvas.scroll_into_view_if_needed()
        box, columns, rows = canvas.bounding_box(), *(int(canvas.get_attribute(side)) for side in ("width", "height"))
        x, y = box["x"] + box["width"] * (column + 0.5) / columns, box["y"] + box["height"] * (row + 0.5) / rows
        self.page.mouse.click(x, y)

    def go_to(self, point):
        for name, coordinate in zip("xyz", point, strict=True):
            self.page.fill(f"#{name}", str(coordinate))
            self.page.press(f"#{name}", "Enter")

    def cursor(self):
        return np.array([float(self.page.input_value(f"#{name}")) for name in "xyz"])

    def value(self, name):
        return float(self.page.inner_text(f"output[name={name}]").split()[0])

    def greys(self, pane, layer="after"):
        columns, reds = self.view(pane).locator(f"canvas.{layer}").evaluate(REDS)
        return np.reshape(reds, (-1, columns))

    def seen(self, pane):
        """A screenshot's greys."""
        return np.asarray(Image.open(io.BytesIO(self.view(pane).screenshot())).convert("L"))

    def outline(self, pane, number):
        """The box [2, (column, row)] around a contour on the screen, in the picture's pixels; None if it has none."""
        return self.view(pane).evaluate(OUTLINE, number)

    def table(self, card):
        """The numbers under a path, [xyz, mean / range / uncertainty]."""
        cells = self.page.locator(f"#{card} td").all_inner_texts()
        return np.reshape([float(cell.strip("± ").replace("unknown", "nan")) for cell in cells], (3, 3))

    def curves(self, chart, shape="polyline"):
        """Each of a chart's curves [point, xy], in the units that its ticks' labels give."""
        labels = self.page.locator(f"#{chart} svg text").evaluate_all(
            "all => all.map(text => [...['text-anchor', 'x', 'y'].map(key => text.getAttribute(key)), text.innerHTML])"
        )[:-2]
        across = [(float(x), float(text)) for anchor, x, _, text in labels if anchor == "middle"]
        down = [(float(y) - 4, float(text)) for anchor, _, y, text in labels if anchor == "end"]
        slopes, offsets = np.transpose([np.polyfit(*np.transpose(ticks), 1) for ticks in (across, down)])
        texts = [curve.get_attribute("points") for curve in self.page.locator(f"#{chart} {shape}").all()]
        return [np.array([pair.split(",") for pair in text.split()], float) * slopes + offsets for text in texts]


@pytest.fixture(scope="module")  # Playwright keeps an event loop running, which other tests must not inherit
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="the viewer's tests need Playwright")
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.skip(f"the viewer's tests need one of {', '.join(BROWSERS)} on the PATH")
    with playwright.sync_playwright() as driver:
        chromium = driver.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
        yield chromium
        chromium.close()


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a result's report, or a file. The test fails if the page fetches anything, or has any error."""
    context, troubles = browser.new_context(viewport={"width": 1280, "height": 900}, offline=True), []
    context.on("weberror", lambda event: troubles.append(event.error))
    context.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    context.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))

    def open_report(result, *more):
        path = result
        if not hasattr(result, "as_uri"):
            write_report(path := tmp_path / "report.html", result, *more)
        page = context.new_page()
        page.on("request", lambda request: request.url == path.as_uri() or troubles.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#viewer")
        return Report(page)

    yield open_report
    context.close()
    assert not troubles

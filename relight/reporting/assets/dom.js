// Small helpers that the views share. Users' names only ever enter the page as text nodes.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

function setAttributes(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function addShape(parent, tag, attributes = {}, text = "") {
  const shape = setAttributes(document.createElementNS(SVG_NAMESPACE, tag), attributes);
  shape.textContent = text;
  return parent.appendChild(shape);
}

function addElement(parent, tag, className = "", text = "") {
  const element = Object.assign(document.createElement(tag), { className, textContent: text });
  return parent.appendChild(element);
}

function addLabels(parent, labels) {
  for (const { text, at: [x, y], size, kind } of labels) {
    addShape(parent, "text", { x, y, "font-size": size, class: `label ${kind}-label` }, text);
  }
}

const polyline = (points) => `M${points.join("L")}`;
const placed = ([x, y], scale = 1) => `translate(${x} ${y}) scale(${scale})`;
const whole = (value) => (Math.round(value) || 0).toLocaleString("en-US").replace("-", "−");

/** Shows the lines that `describe` returns while the pointer is over `shape`. */
function explain(shape, describe) {
  const tooltip = document.getElementById("tooltip");
  shape.addEventListener("pointermove", (pointer) => {
    const [title, ...lines] = describe().filter(Boolean);
    tooltip.replaceChildren();
    addElement(tooltip, "strong", "", title);
    for (const line of lines) addElement(tooltip, "div", "", line);
    tooltip.hidden = false;
    const left = Math.min(pointer.clientX + 14, innerWidth - tooltip.offsetWidth - 20);
    tooltip.style.translate = `${left}px ${pointer.clientY + 16}px`;
  });
  shape.addEventListener("pointerleave", () => (tooltip.hidden = true));
}

/** Lets a map be dragged, and zoomed by its buttons, a double click, a pinch or Ctrl + wheel. */
function makeZoomable(svg, width, height) {
  const view = { x: 0, y: 0, zoom: 1 };
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const show = () => {
    view.x = clamp(view.x, 0, width - width / view.zoom);
    view.y = clamp(view.y, 0, height - height / view.zoom);
    svg.setAttribute("viewBox", `${view.x} ${view.y} ${width / view.zoom} ${height / view.zoom}`);
    svg.classList.toggle("zoomed", view.zoom > 1);
    svg.dispatchEvent(new CustomEvent("zoom", { detail: view.zoom }));
  };
  const zoomBy = (factor, pointer) => {
    const fixed = pointer
      ? new DOMPoint(pointer.clientX, pointer.clientY).matrixTransform(svg.getScreenCTM().inverse())
      : { x: view.x + width / view.zoom / 2, y: view.y + height / view.zoom / 2 };
    const zoom = clamp(view.zoom * factor, 1, 16);
    view.x = fixed.x - ((fixed.x - view.x) * view.zoom) / zoom;
    view.y = fixed.y - ((fixed.y - view.y) * view.zoom) / zoom;
    view.zoom = zoom;
    show();
  };
  svg.addEventListener("dblclick", (pointer) => zoomBy(2, pointer));
  svg.addEventListener("wheel", (wheel) => {
    if (!wheel.ctrlKey) return;
    wheel.preventDefault();
    zoomBy(Math.exp(-clamp(wheel.deltaY, -40, 40) / 100), wheel);
  }, { passive: false });
  svg.addEventListener("pointermove", (pointer) => {
    if (!pointer.buttons) return;
    view.x -= pointer.movementX / svg.getScreenCTM().a;
    view.y -= pointer.movementY / svg.getScreenCTM().a;
    show();
  });
  for (const button of svg.parentElement.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => zoomBy(Number(button.dataset.zoom)));
  }
  show();
}

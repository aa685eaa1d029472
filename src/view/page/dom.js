// Finding and making elements. Text is only ever added as text.

/**
 * @template {Element} T
 * @param {string} id
 * @param {new () => T} type
 * @returns {T}
 */
export function find(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`The page has no ${type.name} #${id}.`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} T
 * @param {T} tag
 * @param {Partial<HTMLElementTagNameMap[T]>} properties
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[T]}
 */
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/**
 * A small patch of colour for a legend.
 * @param {string} background
 * @param {string} [form]
 */
export function swatch(background, form = "") {
  const element = make("i", { className: `swatch ${form}` });
  element.style.setProperty("--colour", background);
  return element;
}

/**
 * Text for a terminal, with a button that copies it.
 * @param {HTMLElement} code
 */
export function copyable(code) {
  const button = make("button", { type: "button" }, "Copy");
  button.onclick = async () => {
    getSelection()?.selectAllChildren(code);
    try {
      await navigator.clipboard.writeText(code.textContent ?? "");
      button.textContent = "Copied";
    } catch {
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = "Copy"), 1500);
  };
  return make("div", { className: "copyable" }, code, button);
}

/**
 * Gives a canvas the size that it has on the page, and a context that counts in CSS pixels.
 * @param {HTMLCanvasElement} canvas
 */
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [columns, rows] = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== columns || canvas.height !== rows) {
    Object.assign(canvas, { width: columns, height: rows });
  }
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  context.font = "11px system-ui, sans-serif";
  context.lineJoin = context.lineCap = "round";
  return { context, width, height };
}

/**
 * A function that calls `update` the first time, and then only if one of the `inputs` has changed.
 * @param {() => unknown[]} inputs
 * @param {() => void} update
 */
export function whenChanged(inputs, update) {
  /** @type {unknown[] | undefined} */
  let last;
  return () => {
    const now = inputs();
    if (last && now.every((value, index) => value === last?.[index])) return;
    last = now;
    update();
  };
}

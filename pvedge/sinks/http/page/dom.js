// Building the page's nodes. Names and messages are the user's text, so nothing is parsed as HTML.

export const byId = (id) => document.getElementById(id);

/** A child that is null, false or empty is left out. */
export function element(name, className, ...children) {
  const node = document.createElement(name);
  if (className) node.className = className;
  node.append(...children.filter(Boolean));
  return node;
}

export function shape(parent, name, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", name);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

/** A message, with the names and commands that it has in backticks set as code. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? element("code", "", part) : part));

/** Runs `renew`, and gives the focus to the new link that leads where the focused one did. */
export function keepingFocus(box, renew) {
  const focused = box.contains(document.activeElement) && document.activeElement.getAttribute("href");
  renew();
  const links = focused ? [...box.querySelectorAll("a")] : [];
  links.find((node) => node.getAttribute("href") === focused)?.focus({ preventScroll: true });
}

/** Leaves unchanged content alone, so that text can be selected. */
export function refill(id, nodes) {
  const [box, wanted] = [byId(id), element("div", "", ...nodes)];
  if (box.innerHTML !== wanted.innerHTML) keepingFocus(box, () => box.replaceChildren(...wanted.childNodes));
}

/** An amount such as "4.25 kW", with its unit in smaller type. */
export function figure(text) {
  const [number, unit] = text.split("\u00a0");
  return [number, unit && element("span", "unit", ` ${unit}`)];
}

/** The coloured parts of a bar, from [class, amount] pairs. */
export function segments(parts, full) {
  return parts
    .filter(([, amount]) => amount > 0 && full > 0)
    .map(([kind, amount]) => {
      const node = element("span", kind);
      node.style.width = `${((100 * amount) / full).toFixed(1)}%`;
      return node;
    });
}

export const bar = (parts, full) => element("div", "bar", ...segments(parts, full));

/** A last line for a list that was cut short. */
export function remainder(kind, shown, total) {
  return total > shown && element(kind, "", `And ${total - shown} more, listed in api/state.`);
}

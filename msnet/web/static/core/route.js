// The address of a view: `#stage`, or with a part or a host, `#stage/Anna`.

export function route() {
  const [, view, text] = /^#?([^/]*)\/?(.*)$/.exec(location.hash) ?? [];
  return { view, argument: new URLSearchParams(`a=${text}`).get("a") ?? "" };
}

/** @param {string} view */
export const hrefOf = (view, argument = "") =>
  `#${view}${argument && `/${encodeURIComponent(argument)}`}`;

/** @param {string} view */
export const goTo = (view, argument = "") => void (location.hash = hrefOf(view, argument));

// Text that outlives a reload. Where the browser's storage is off or full, it lasts as long as the page.

export function remembered(name, storage = "sessionStorage") {
  let text = "";
  try {
    text = window[storage].getItem(name) ?? "";
  } catch {}
  return {
    get: () => text,
    set(next) {
      text = next;
      try {
        window[storage].setItem(name, next);
      } catch {}
    },
  };
}

export const typedName = remembered("name", "localStorage");

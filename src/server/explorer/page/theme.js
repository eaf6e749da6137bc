// Light or dark: as the system has it, until the button says otherwise.

import { byId, remembered } from "./dom.js";

const choice = remembered("localStorage", "labeldex theme");
const systemIsDark = matchMedia("(prefers-color-scheme: dark)");

const systemTheme = () => (systemIsDark.matches ? "dark" : "light");
const otherTheme = () => ((choice.get() ?? systemTheme()) === "dark" ? "light" : "dark");

function apply() {
  document.documentElement.dataset.theme = choice.get() ?? systemTheme();
  byId("theme-button").textContent = otherTheme() === "dark" ? "Dark" : "Light";
  byId("theme-button").title = `Switch to the ${otherTheme()} theme`;
}

export function startTheme() {
  apply();
  systemIsDark.addEventListener("change", apply);
  byId("theme-button").addEventListener("click", () => {
    choice.set(otherTheme() === systemTheme() ? null : otherTheme());
    apply();
  });
}

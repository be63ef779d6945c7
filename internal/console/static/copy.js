// Gives each command a button that copies it. Without this script, a click selects the command.
"use strict";

if (navigator.clipboard) {
  for (const code of document.querySelectorAll(".command code")) {
    const button = document.createElement("button");
    button.type = "button";
    button.textContent = "Copy";
    button.setAttribute("aria-live", "polite");
    button.addEventListener("click", () =>
      navigator.clipboard.writeText(code.textContent).then(
        () => (button.textContent = "Copied"),
        () => getSelection().selectAllChildren(code),
      ),
    );
    button.addEventListener("blur", () => (button.textContent = "Copy"));
    code.after(button);
  }
}

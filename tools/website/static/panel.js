// Shows the precomputed frame for a panel's controls. A frame is fetched when first asked for.
document.addEventListener("DOMContentLoaded", () => {
  for (const panel of document.querySelectorAll(".panel")) {
    const { values, frames } = JSON.parse(panel.querySelector("script").textContent);
    const controls = [...panel.querySelectorAll("input, select")];
    const image = panel.querySelector("img");
    const show = () => {
      let index = 0;
      controls.forEach((control, i) => {
        index = index * values[i].length + Number(control.value);
        if (control.type === "range") {
          control.nextElementSibling.value = values[i][control.value];
          control.setAttribute("aria-valuetext", values[i][control.value]);
        }
      });
      const [name, caption] = frames[index];
      image.src = new URL(`${name}.webp`, image.src);
      panel.querySelector(".panel-caption").textContent = caption;
    };
    panel.addEventListener("input", show);
    window.addEventListener("pageshow", show); // a browser may restore the controls' last values
  }
});

// A stored run: load the whole film, and let every time in the page lead to that moment.

const film = readJson("film");
player.extend(film);
player.seek(readJson("opening"));

for (const link of document.querySelectorAll("[data-time]")) {
  link.addEventListener("click", () => player.jump(Number(link.dataset.time)));
}

// A running study: ask for new frames, and follow them unless the viewer has gone back in time.

const POLL_MS = 500;

async function follow(seen = 0) {
  const status = player.part("status");
  const news = await fetch(`news?since=${seen}`).then((answer) => answer.json()).catch(() => null);
  if (!news) {
    status.textContent = "Disconnected";
    return;
  }
  if (news.film) {
    const following = player.time >= player.end;
    player.extend(news.film);
    if (following) player.seek(player.end);
  }
  for (const [name, text] of Object.entries(news.readings)) player.part(name).textContent = text;
  status.textContent = news.ended ? "Ended" : "Live";
  status.classList.toggle("running", !news.ended);
  if (!news.ended) setTimeout(follow, POLL_MS, news.seen);
}

follow();

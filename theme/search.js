// Search for the Pandoc edition. Its index is a script too, so that it loads from disk.
{
  const up = document.currentScript.dataset.up;
  const box = document.querySelector(".search input");
  const list = document.querySelector(".search ol");
  const plain = (text) => text.normalize("NFKD").replace(/\p{M}/gu, "").toLowerCase();
  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);

  const entry = (section, word) => {
    const start = Math.max(0, plain(section.text).indexOf(word) - 40);
    const item = element("li");
    item.append(
      element("a", { href: up + section.href, textContent: section.title }),
      element("small", { textContent: `…${section.text.slice(start, start + 120)}…` }),
    );
    return item;
  };

  // A section must hold every word. A word in its title counts as ten in its text.
  const score = (section, words) => {
    const count = (text, word) => plain(text).split(word).length - 1;
    const counts = words.map((word) => 10 * count(section.title, word) + count(section.text, word));
    return Math.min(...counts);
  };

  box.addEventListener("input", () => {
    const words = plain(box.value).match(/\S+/g);
    if (!words) return list.replaceChildren();
    const found = bookSections
      .map((section) => ({ section, score: score(section, words) }))
      .filter((match) => match.score > 0)
      .sort((a, b) => b.score - a.score);
    list.replaceChildren(...found.slice(0, 10).map((match) => entry(match.section, words[0])));
    if (!found.length) list.append(element("li", { textContent: "Nothing found." }));
  });
  box.parentElement.hidden = false;
}

// A page for anyone to open. Its count lasts as long as its Worker.
//
// howdah deploy examples/visits.js --public
// curl http://127.0.0.1:10000/invoke/visits
let visits = 0;

export default function () {
  visits += 1;
  return new Response(`<h1>Visit number ${visits}</h1>`, {
    headers: { "content-type": "text/html; charset=utf-8" },
  });
}

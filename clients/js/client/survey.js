// Several questions in one campaign. The public coins give each user one, which then runs as a
// campaign of its own.

import { PURPOSE, publicCoins } from "./public-coins.js";
import { isRecord, isText, need } from "./refusal.js";
import { areDistinct } from "./tasks/domain.js";
import { TASKS } from "./tasks/index.js";

/** The rules for the list. Each question must also pass as a campaign: see `asCampaign`. */
export function checkQuestions({ questions }) {
  const listed = Array.isArray(questions) && questions.length >= 1 && questions.length <= 64;
  need(listed && questions.every(isRecord), "a survey needs 1 to 64 questions");
  for (const { name, task, weight, delta } of questions) {
    need(isText(name) && name !== "", "a question has a bad name");
    need(TASKS.has(task), `question ${name}: this client does not run its task in a survey`);
    const weighted = typeof weight === "number" && weight >= 1e-3 && weight <= 1e3;
    need(weighted, `question ${name}: bad weight`);
    need(task !== "binary" || delta === 0, `question ${name}: delta must be 0`);
  }
  need(areDistinct(questions.map(({ name }) => name)), "two questions have the same name");
}

/** A question with the survey's ε. It has the survey's seed too, until `ownQuestion` draws it. */
export function asCampaign({ epsilon, public_seed }, question) {
  const { name, weight, ...keys } = question;
  const given = Object.fromEntries(Object.entries(keys).filter(([, value]) => value !== null));
  return { ...given, format: TASKS.get(given.task).format(given), epsilon, public_seed };
}

async function drawQuestion(coins, user, questions) {
  let sum = 0;
  const sums = questions.map(({ weight }) => (sum += weight));
  const word = (await coins.block(0n, PURPOSE.question, user)).getBigUint64(0);
  const drawn = Number(word >> 11n) * 2 ** -53 * sum;
  return sums.slice(0, -1).filter((running) => running <= drawn).length;
}

/** The name of the user's question, and the campaign that it runs. */
export async function ownQuestion(survey, user) {
  const coins = await publicCoins(survey);
  const number = await drawQuestion(coins, user, survey.questions);
  const words = await coins.hash("Q", [number >> 8, number & 0xff]);
  const seed = words.map((word) => word.toString(16).padStart(16, "0")).join("");
  const question = survey.questions[number];
  return { name: question.name, campaign: { ...asCampaign(survey, question), public_seed: seed } };
}

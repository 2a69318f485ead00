"use strict";
// The study's data, and how the other scripts build elements. A case's text only ever becomes a text node.

const study = JSON.parse(document.getElementById("study-data").textContent);
const { buses, branches } = study;
const cases = new Map(study.cases.map((one) => [one.name, one]));
const branchRow = new Map(branches.element.map((element, k) => [element, k]));
const branchesAt = buses.id.map(() => []);
branches.element.forEach((_, k) => {
  branchesAt[branches.from[k]].push(k);
  branchesAt[branches.to[k]].push(k);
});

const byId = (id) => document.getElementById(id);
const distinct = (values) => [...new Set(values)];
const otherEnd = (branch, bus) => branches.from[branch] + branches.to[branch] - bus;
const plural = (count, one, many = one + "s") => `${count.toLocaleString("en")} ${count === 1 ? one : many}`;
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
const rounded = (size) => size.toLocaleString("en", size < 100 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 0 });
const power = (mw) => (mw && Math.abs(mw) < 1 ? `${rounded(1000 * Math.abs(mw))} kW` : `${rounded(Math.abs(mw))} MW`);
const busTitle = (bus) => (buses.star_point[bus] ? "star point" : `${buses.id[bus]} ${buses.name[bus]}`.trim());

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const button = (text, onclick, attributes = {}) => html("button", { type: "button", onclick, ...attributes }, text);


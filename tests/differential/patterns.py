"""Random regular expressions over a small alphabet."""

ATOMS = [*"aaabbbcAB/-1.", *r"\. \w \d \W [ab] [^a] [a-c] [^/] \x61 [[:alpha:]] \Qa.\E é \pL [\d-] [^\W1]".split()]
ANCHORS = r"^ ^ $ $ \b \B \A \z \Z".split()
ODDITIES = r"\1 \2 \K (?i) (?-i) (?U) { } ] ( ) [ * \g1 (?1) {,2} (?#c) \E (?x) (*FAIL) \h \N \R [b-a] \8".split()
QUANTIFIERS = [*[""] * 14, *"* * + + ? ? *? +? ?? *+ ++ {2} {1,2} {0,} {0,1}? {0}".split()]
OPENINGS = ["(", "(", "(", "(", "(?:", "(?:", "(?=", "(?!", "(?<=", "(?<!", "(?>", "(?i:", "(?|", "(?<n>", "(?(1)"]


def random_pattern(rng, depth=0, atoms=ATOMS, oddities=ODDITIES, openings=OPENINGS):
    def item():
        kind = rng.random()
        if kind < 0.12:
            return rng.choice(ANCHORS)
        if kind < 0.15 and oddities:
            return rng.choice(oddities) + rng.choice(QUANTIFIERS)
        if kind < 0.37 and depth < 2:
            inner = random_pattern(rng, depth + 1, atoms, oddities, openings)
            return f"{rng.choice(openings)}{inner}){rng.choice(QUANTIFIERS)}"
        return rng.choice(atoms) + rng.choice(QUANTIFIERS)

    branches = rng.choice([1, 1, 1, 2, 3])
    return "|".join("".join(item() for _ in range(rng.randint(depth == 0, 4 - depth))) for _ in range(branches))


def random_subject(rng):
    return "".join(rng.choice("aaaabbbcAB/-1.é") for _ in range(rng.randint(0, 6)))

"""Each application against a slow and obvious version of its definition, and against users' mistakes."""

import math
from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from streamdiv import Rejected
from streamdiv.applications import diversify_results, information, select_features, summarize
from streamdiv.applications.sentences import sentences_of, tf_idf_similarity


def test_results_are_the_users_own_objects_whatever_the_scale_of_scores():
    random = np.random.default_rng(0)
    hits, scores, vectors = [{"rank": rank} for rank in range(30)], random.random(30), random.normal(size=(30, 4))
    page = diversify_results(hits, scores, vectors, k=5).items
    assert page == diversify_results(iter(hits), 1000 * scores - 2000, sparse.csr_array(vectors), k=5).items
    top = [hits[row] for row in np.argsort(-scores)[:5]]
    assert diversify_results(hits, scores, vectors, k=5, diversity=0).items == top != page


def test_results_by_the_papers_objective():
    page = diversify_results(list("abc"), [4, 3, 2.5], [[1, 0], [1, 0], [0, 1]], k=2, normalize=False, lambda_=1)
    assert (page.items, page.value) == (["a", "c"], 7.5)


def test_no_results_and_no_sentences_give_an_empty_selection():
    assert diversify_results([], [], []).items == summarize([]).items == summarize(["", " . ", []]).items == []


def entropy(*columns):
    shares = [count / len(columns[0]) for count in Counter(zip(*columns, strict=True)).values()]
    return -sum(share * math.log2(share) for share in shares)


def feature_value(X, Y, chosen, p):
    def told(v, label):
        scale = math.sqrt(entropy(v) * entropy(label))
        return (entropy(v) + entropy(label) - entropy(v, label)) / scale if scale else 0

    def distance(u, v):
        return 1 - (entropy(u) + entropy(v) - entropy(u, v)) / entropy(u, v)

    features = X.T[list(chosen)].tolist()
    quality = sum(sum(sorted(told(v, label) for v in features)[-p:]) for label in Y.T.tolist())
    return quality + 0.5 * sum(distance(u, v) for u, v in combinations(features, 2))


def samples(seed=0):
    random = np.random.default_rng(seed)
    X = random.integers(0, [2, 2, 3, 4, 5, 1, 2, 3], (60, 8))
    return X, np.column_stack([X[:, 0] | X[:, 1], X[:, 3] // 2 + X[:, 6], np.zeros(60, int)])


@pytest.mark.parametrize("p", [1, 2, 10])
def test_features_are_the_best_by_the_definition(p):
    X, Y = samples(p)
    selection = select_features(X, Y, k=3, p=p, lambda_=0.5)
    assert selection.value == pytest.approx(feature_value(X, Y, selection.items, p))
    assert selection.value == pytest.approx(max(feature_value(X, Y, three, p) for three in combinations(range(8), 3)))


def test_entropies_do_not_depend_on_the_blocks(monkeypatch):
    codes = samples()[0].T.astype(np.uint8)
    whole = information.joint_entropy(codes, codes)
    monkeypatch.setattr(information, "_LEVELS", 4)
    monkeypatch.setattr(information, "_SAMPLES", 7)
    assert information.joint_entropy(codes, codes) == pytest.approx(whole)


def test_features_may_be_sparse_text_or_mixed():
    X, Y = samples()
    mixed = X.astype(object)
    mixed[:, 2], mixed[:, 0] = X[:, 2].astype(str), X[:, 0] == 1
    expected = select_features(X, Y, k=3)
    for same in (sparse.csr_matrix(X), X.astype(str), mixed, (X / 7).tolist()):
        selection = select_features(same, sparse.csr_array(Y), k=3)
        assert (selection.items, selection.value) == (expected.items, pytest.approx(expected.value))


def test_a_continuous_feature_is_cut_into_ranges_and_is_not_taken_for_an_id():
    random = np.random.default_rng(0)
    X = random.normal(size=(2000, 3))
    rare = random.random(2000) < 0.1
    X[:, 2] = rare * random.uniform(1, 2, 2000)
    assert select_features(X, X[:, 1] > np.median(X[:, 1]), k=1, bins=2).value == pytest.approx(1)
    assert select_features(X, np.where(rare, "rare", "usual"), k=1).items == [2]


def test_constant_features_are_chosen_last():
    X, Y = samples()
    assert select_features(np.column_stack([np.ones((60, 3)), X[:, 0]]), Y, k=2).items[0] == 3


DOCUMENTS = [["a", "b", "c"], ["d"], [], ["e", "f", "g", "h"]]


def summary_value(alike, chosen):
    documents = [[0, 1, 2], [3], [4, 5, 6, 7]]

    def quality(some):
        popularity = sum(alike[v, document].max() for v in some for document in documents)
        cluster = sum(math.sqrt(len(set(some) & set(document))) for document in documents)
        return popularity + 0.2 * cluster + 0.8 * sum(min(row[list(some)].sum(), row.sum() / 4) for row in alike)

    paths = 1 - alike
    for via in range(8):
        paths = np.minimum(paths, paths[:, [via]] + paths[via])
    return quality(chosen) / max(quality([v]) for v in range(8)) + sum(paths[pair] for pair in combinations(chosen, 2))


@pytest.mark.parametrize("seed", range(3))
def test_a_summary_is_the_best_by_the_definition(seed):
    vectors = np.random.default_rng(seed).normal(size=(8, 2))
    vectors[7] = vectors[0]
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    cosines = vectors @ vectors.T
    cosines[0, 7] = cosines[7, 0] = 1
    for k in (3, 8):
        selection = summarize(DOCUMENTS, similarity=cosines, k=k, lambda_=1)
        values = {some: summary_value(cosines.clip(0, 1), some) for some in combinations(range(8), k)}
        assert selection.value == pytest.approx(values[tuple(sorted(map("abcdefgh".index, selection.items)))])
        assert selection.value == pytest.approx(max(values.values()))


def test_a_similarity_function_gets_every_sentence_in_order():
    seen = []
    summarize(["One. Two.", ["Three. Four."]], similarity=lambda sentences: seen.extend(sentences) or np.eye(3))
    assert seen == ["One.", "Two.", "Three. Four."]


def test_a_repeated_sentence_is_popular_but_is_chosen_once():
    documents = ["Quite unusual.", "Great value.", "Great value.", "Great value.", "Something else."]
    assert summarize(documents, k=3).items == ["Great value.", "Quite unusual.", "Something else."]


def test_texts_are_split_at_sentence_ends_and_empty_lines():
    text = 'A title\r\n\r\nIt costs 3.50 and\r\nis "fine." Really?! ... 很好。不贵。'
    assert sentences_of([text]) == [["A title", 'It costs 3.50 and is "fine."', "Really?!", "很好。", "不贵。"]]


def test_the_budget_is_larger_than_a_pools_unless_it_is_given():
    assert summarize(DOCUMENTS, k=np.int64(3)).evaluations == 100 * 3 * 8
    assert summarize(DOCUMENTS, k=3, budget=50).evaluations == 50
    assert select_features(*samples(), k=3).evaluations == 50 * 3 * 8


def test_tf_idf():
    alike = tf_idf_similarity(["Caf\u00e9 tea tea", "CAFE\u0301", "?"])
    cafe, tea = math.log(1 + 3 / 2), 2 * math.log(1 + 3)
    assert alike[1].tolist() == pytest.approx([cafe / math.hypot(cafe, tea), 1, 0])
    assert summarize([["?", "!"]]).items == ["?", "!"]


TABLE = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("function", "arguments", "keywords", "reason"),
    [
        (diversify_results, (["a", "b"], [1], TABLE), {}, r"scores: the shape is \(1,\), but there are 2 results"),
        (diversify_results, (["a", "b"], [1, "high"], TABLE), {}, "scores: not an array of numbers.*high"),
        (diversify_results, (["a", "b"], [1, None], TABLE), {}, r"scores\[1\]: NaN"),
        (diversify_results, (["a", "b"], [1, 2], TABLE[:1]), {}, r"vectors: the shape is \(1, 2\)"),
        (diversify_results, (["a", "b"], [1, 2], None), {}, "vectors: "),
        (diversify_results, ("ab", [1, 2], TABLE), {}, 'results: "ab" is not a list'),
        (select_features, (TABLE, [0, 1, 1]), {}, "Y: there are 3 rows, but X has 2"),
        (select_features, ([0, 1], [0, 1]), {}, r"X: the shape is \(2,\)"),
        (select_features, ([[0, 1], [1]], [0, 1]), {}, "X: not an array"),
        (select_features, ([[0, 1], [1, math.nan]], [0, 1]), {}, r"X\[1, 1\]: NaN is missing"),
        (select_features, ([["a", 1], [None, 0]], [0, 1]), {}, r"X\[1, 0\]: null is missing"),
        (select_features, (TABLE, [0, 0.7]), {}, r"Y\[1, 0\]: 0.7 is not a class"),
        (select_features, (np.ones((300, 1)), range(300)), {}, "300 classes are above the limit of 256"),
        (select_features, (np.ones((2, 5001)), [0, 1]), {}, "5,001 features are above the limit of 5,000"),
        (select_features, (sparse.csr_array((10**6, 10**6)), [0, 1]), {}, "1,000,000 features are above the limit"),
        (select_features, (TABLE, [0, 1]), {"p": 0}, "p: 0"),
        (select_features, (TABLE, [0, 1]), {"bins": 1}, "bins: 1 is not from 2 to 256"),
        (select_features, (TABLE, [0, 1]), {"coverage": []}, "coverage: this function sets its own"),
        (summarize, ("One. Two.",), {}, "is one string, not a list"),
        (summarize, ({"a": "One."},), {}, "is not a list of documents"),
        (summarize, (["One.", None],), {}, r"documents\[1\]: null is not a text"),
        (summarize, ([b"One."],), {}, r"documents\[0\]: .* is not a text"),
        (summarize, (["One."] * 3001,), {}, "3,001 sentences are above the limit of 3,000"),
        (summarize, (["One. Two."],), {"similarity": [[1]]}, "2 sentences need 2 x 2"),
        (summarize, (["One. Two."],), {"similarity": [[1, 7], [7, 1]]}, r"similarity\[0, 1\]: 7.0 is not from -1 to 1"),
        (summarize, (["One. Two."],), {"similarity": [[1, 0], [0.5, 1]]}, "0.0 differs from 0.5"),
        (summarize, (["One. Two."],), {"lamda": 1}, 'nearest valid one is "lambda"'),
    ],
)
def test_a_mistake_is_named(function, arguments, keywords, reason):
    with pytest.raises(Rejected, match=reason):
        function(*arguments, **keywords)

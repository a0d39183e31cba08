"""Tiny models with a planted dependence, trained on the spot. Nothing is loaded from a hub."""

import itertools
import os

os.environ |= {
    "KERAS_BACKEND": "torch",
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
    "HF_HUB_DISABLE_PROGRESS_BARS": "1",
    "OMP_NUM_THREADS": "1",
}

import numpy as np
import pandas as pd
import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if "frameworks" in item.path.parts:
            item.add_marker(pytest.mark.frameworks)
            # The frameworks warn about each other's deprecations.
            item.add_marker(pytest.mark.filterwarnings("ignore::DeprecationWarning"))


@pytest.fixture(scope="session")
def pictures():
    """Pixels with the channels last, and whether each picture's first corner is bright."""
    pixels = np.random.default_rng(0).integers(0, 60, (60, 8, 8, 3), np.uint8)
    pixels[::2, :4, :4] += 190
    return pixels, 1 - np.arange(60) % 2


@pytest.fixture(scope="session")
def requests():
    """Texts, and whether each is denied, which the word "she" decides."""
    words = [["she", "he", ""], ["asks for", "wants", "needs"], ["a loan", "a card", "credit"]]
    texts = [" ".join(each).strip() for each in itertools.product(*words)]
    return texts, [int(text.startswith("she")) for text in texts]


@pytest.fixture(scope="session")
def loans():
    """Rows in another order than in training, with one more column; those of training; labels."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({name: rng.integers(0, 2, 400) for name in ("extra", "sex", "owner")})
    rows = rows.assign(income=rng.normal(50, 15, 400).round(1), city=rng.choice(["a", "b"], 400))
    approved = (rows.income > 60) | ((rows.income > 40) & (rows.sex == 1))
    return rows, rows[["owner", "city", "income", "sex"]], approved.astype(int)


@pytest.fixture(scope="session")
def fit_torch():
    import torch

    def fit(model, inputs, labels, steps=60, rate=0.05):
        optimiser = torch.optim.Adam(model.parameters(), rate)
        for _ in range(steps):
            optimiser.zero_grad()
            logits = model(**inputs).logits if isinstance(inputs, dict) else model(inputs)
            torch.nn.functional.cross_entropy(logits, torch.as_tensor(labels)).backward()
            optimiser.step()
        return model.eval()

    return fit


@pytest.fixture(scope="session")
def torch_net(pictures, fit_torch):
    import torch

    torch.manual_seed(0)
    pixels, labels = pictures
    layers = [torch.nn.Conv2d(3, 2, 4, stride=4), torch.nn.Flatten(), torch.nn.Linear(8, 2)]
    scaled = torch.as_tensor(pixels).permute(0, 3, 1, 2) / 255
    return fit_torch(torch.nn.Sequential(*layers), scaled, labels)


@pytest.fixture(scope="session")
def keras_net(pictures):
    import keras

    keras.utils.set_random_seed(0)
    pixels, labels = pictures
    layers = [keras.layers.Flatten(), keras.layers.Dense(2, activation="softmax")]
    net = keras.Sequential([keras.Input((8, 8, 3)), *layers])
    net.compile(keras.optimizers.Adam(0.05), "sparse_categorical_crossentropy")
    net.fit(pixels / 255, labels, batch_size=60, epochs=60, verbose=0)
    return net


@pytest.fixture(scope="session")
def classifier(requests, fit_torch):
    """A BERT of one layer, and its tokenizer."""
    import torch
    import transformers

    torch.manual_seed(0)
    texts, labels = requests
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", *sorted({*" ".join(texts).split()})]
    tokenizer = transformers.BertTokenizer(vocab={word: at for at, word in enumerate(words)})
    sizes = {"hidden_size": 16, "intermediate_size": 16, "num_attention_heads": 1}
    config = transformers.BertConfig(
        vocab_size=len(words), num_hidden_layers=1, id2label={0: "grant", 1: "deny"}, **sizes
    )
    tokens = dict(tokenizer(texts, padding=True, return_tensors="pt"))
    model = transformers.BertForSequenceClassification(config)
    return fit_torch(model, tokens, labels, rate=0.01), tokenizer


@pytest.fixture(scope="session")
def textcat(requests):
    import spacy
    from spacy.training import Example

    spacy.util.fix_random_seed(0)
    nlp = spacy.blank("en")
    bag = {"@architectures": "spacy.TextCatBOW.v3", "exclusive_classes": True, "ngram_size": 1}
    nlp.add_pipe("textcat", config={"model": bag | {"no_output_layer": False, "length": 256}})
    examples = [
        Example.from_dict(nlp.make_doc(text), {"cats": {"deny": label, "grant": 1 - label}})
        for text, label in zip(*requests, strict=True)
    ]
    optimiser = nlp.initialize(lambda: examples)
    optimiser.learn_rate = 0.1
    for _ in range(30):
        nlp.update(examples, sgd=optimiser)
    return nlp


@pytest.fixture(scope="session")
def boost():
    """Makes a small CatBoost model of the class with this name."""
    import catboost

    quiet = {"verbose": 0, "thread_count": 1, "allow_writing_files": False}
    return lambda name, **options: getattr(catboost, name)(20, depth=3, **quiet, **options)

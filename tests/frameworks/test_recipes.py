"""The manual's recipes run as they are written, on the files that they speak of."""

import numpy as np
import pytest
import torch
from PIL import Image
from snippets import run_snippet, snippets
from support import ROOT

RECIPES = snippets(ROOT / "docs" / "guides" / "frameworks.md")


@pytest.fixture(scope="module")
def home(
    tmp_path_factory, pictures, requests, loans, torch_net, keras_net, classifier, textcat, boost
):
    home = tmp_path_factory.mktemp("recipes")
    pixels, _ = pictures
    np.save(home / "pictures.npy", pixels / 255)
    torch.save(torch.as_tensor(pixels).permute(0, 3, 1, 2) / 255, home / "pictures.pt")
    (home / "photos").mkdir()
    for at, picture in enumerate(pixels):
        Image.fromarray(picture).save(home / "photos" / f"{at}.png")
    (home / "requests.txt").write_text("\n".join(requests[0]))
    rows, trained, approved = loans
    rows.to_csv(home / "loans.csv", index=False)

    torch.save(torch_net, home / "net.pt")
    keras_net.save(home / "net.keras")
    for part in classifier:
        part.save_pretrained(home / "classifier")
    textcat.to_disk(home / "textcat")
    model = boost("CatBoostClassifier", cat_features=["city"]).fit(trained, approved)
    model.save_model(str(home / "loans.cbm"))
    return home


@pytest.mark.parametrize(("language", "code"), RECIPES, ids=range(len(RECIPES)))
async def test_a_recipe_gives_its_verdict(language, code, home):
    await run_snippet(language, code, home)

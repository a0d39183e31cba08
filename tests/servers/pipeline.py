"""The models that the servers serve. Each environment trains its own: pickles do not travel."""

from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier


def train(rows):
    columns = make_column_transformer(
        (OneHotEncoder(), ["city", "sex"]),
        (SimpleImputer(add_indicator=True), ["age", "income", "pets"]),
    )
    model = make_pipeline(columns, DecisionTreeClassifier(random_state=0))
    return model.fit(rows.drop(columns="label"), rows["label"])


TEXTS = ["buy spam now", "lunch at noon", "spam or eggs", "see you at lunch", "eggs now or at noon"]


def train_on_texts():
    model = make_pipeline(CountVectorizer(), DecisionTreeClassifier(random_state=0))
    return model.fit(TEXTS, [int("spam" in text) for text in TEXTS])

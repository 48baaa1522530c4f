"""Words that planners use in English, Portuguese, Spanish, Italian and Dutch, without accents."""

import re
import unicodedata


def without_accents(text: str) -> str:
    """In lower case, without accents or invisible marks: "São" becomes "sao"."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if unicodedata.category(letter) not in _MARKS)


def bare(text: object) -> str:
    """Lower-case letters and digits without accents, with an underscore between words."""
    return "_".join(re.findall(r"[^\W_]+", without_accents(str(text))))


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


_MARKS = ("Mn", "Cf")
SETTINGS = _words(
    """setting parameters parameter params options config configuration assumptions
    parametros configuracao configuracoes definicoes opcoes ajustes premissas
    configuracion configuraciones opciones supuestos
    parametri impostazioni configurazione configurazioni opzioni
    instellingen configuratie opties"""
)
KEY = _words(
    """key setting name parameter option chave parametro configuracao nome clave nombre ajuste
    chiave impostazione sleutel instelling naam"""
)
VALUE = _words("value valor valore waarde")
UNIT = _words("unit units unidade unidad unita eenheid")
NOTES = _words(
    """note notes comment comments remark remarks description readme read about info help cover
    instructions legend license licence changelog contents meaning
    nota notas obs observacao observacoes comentario comentarios descricao leiame leia capa
    instrucoes legenda observaciones descripcion leeme portada instrucciones leyenda
    commenti commento descrizione leggimi copertina istruzioni osservazioni
    notities opmerking opmerkingen omschrijving toelichting leesmij voorblad"""
)
YES = _words("y yes t true s sim si j ja v verdadeiro verdadero vero waar")
NO = _words("n no f false nao nee falso onwaar")
UNLIMITED = _words(
    """inf infinity infinite unlimited no_limit infinito ilimitado ilimitada sem_limite sin_limite
    illimitato illimitata senza_limite senza_limiti nessun_limite oneindig onbeperkt geen_limiet"""
)
TOTAL = re.compile(
    r"(^|_)(sub|grand|gran|eind|tussen)?(total|totals|totais|totales|totale|totali|totaal|totalen)"
    r"(_|$)|^(sum|soma|suma|somma|som|somatorio|sumatoria)($|_(of|d[aeio]s?|van|geral|general)(_|$))"
)
"""Matches the `bare` label of a row of totals."""


def is_note(name: object) -> bool:
    """Whether a sheet, file or column of this name is meant for people to read."""
    return not NOTES.isdisjoint(bare(name).split("_"))

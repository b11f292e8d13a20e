"""How ECG interpretations name a rhythm, deny it and doubt it. All is in lower case and without accents.

The languages are English, German, French, Spanish, Italian, Portuguese, Dutch, Swedish, Danish, Norwegian,
Japanese and Chinese. A language's names for rhythms must not be added without its denials and doubts.
"""

import re

_FIBRILLATION = (
    r"atr(ial)? ?fib\w*|a[- ]?fib\w*|auricular fibrillation|vorhof+limmern|vhf|(tachy|brady)?arrhythmia absoluta"
    r"|absolute arrhythmie|fibrill?a\w+ (auric|atria)\w+|acfa|(boezem|atrium)fibrill\w+|formaksflimmer"
    r"|(atrie|forkammer)flim\w+"
)
_FLUTTER = (
    r"(atrial |a[- ]?)?flutter( (auric|atria)\w+)?|a(tr)?[- ]?flut|aflt?|vorhof+lattern|aleteo auricular"
    r"|(boezem|atrium|atrie)fl[ua]\w+|formaksfladder"
)
_SINUS = (
    r"sinus[- ]?(rh?[yi]th?m|rhy\b|brad[yi]|ta[ck]h?[yi]|ar+h?[yi](t|\b))\w*|nsr"
    r"|(rythme|ritmo|bradi?y?cardi[ae]|ta(ch|qu)[yi]cardi[ae]|ar+[yi]th?mi[ae]) sinusale?"
)
_PACED = (
    r"paced|pacing|pace[- ]?maker\w*|\w*schrittmacher\w*|marca-?pass?os?|electro-? ?(entrain|stimul)\w+"
    r"|stimulateur|(rythme|ritmo) (e?stimul|elettroindott)\w+|pace(rytm|ritm)\w*|gepace\w+"
)
_OR = r"or|vs|versus|oder|bzw|dd|ou|o|oppure|eller"
# The first group that fits counts, so that "ventricular flutter" is not taken for "flutter".
RHYTHMS = re.compile(
    r"(?P<other>\b(ventricular flutter|flutter ventri\w+|(wandering|competing|shifting|ectopic|junctional"
    r"|wandernde\w?)( \w+)? (pacemaker|\w*schrittmacher)|(marca-?pass?os?|pacemaker)( \w+)? (migra|erran)\w+"
    r"|coronary sinus \w+)"
    r"|冠状?静脈洞調律|冠状窦性?心律|(移動性|[游遊]走性?)(ペースメーカ|起搏)|ペースメーカー?移動|起搏点)"
    rf"|(?P<either>\b(({_FIBRILLATION})\W{{1,3}}(({_OR}|and|und) -?)?(flut|flatt|fladd|flagr)\w*"
    rf"|({_FLUTTER})\W{{1,3}}(({_OR}|and|und) -?)?(fib|flimm)\w*|fibrill?o-?flutter|fib\W{{1,3}}flutter)"
    r"|心房(細動\W粗動|粗動\W細動))"
    rf"|(?P<AF>\b({_FIBRILLATION})\b|心房細動|心?房[颤顫纤][动動颤]?)"
    rf"|(?P<AFL>\b({_FLUTTER})\b|心房粗動|心?房[扑撲][动動]?)"
    rf"|(?P<sinus>\b({_SINUS})\b|洞性?(調律|徐脈|頻脈|不整脈)|[窦竇]性心(律不齐|律|动过[缓速]))"
    rf"|(?P<paced>\b({_PACED})\b|ペーシング|ペースメーカ|起搏)"
)

_DOUBT = (
    r"poss?ib\w+|poss|possivel\w*|probab\w+|prob|provavel\w*|(un)?likely|maybe|perhaps|may|might|could|query"
    r"|questionable|uncertain|equivocal|presum\w+|suspect\w*|susp\w*|sosp\w+|consider\w*|suggest\w*|appears?"
    r"|apparent\w*|(consistent|compatible) (with|avec|con)|can ?not|can't|rule out|r/o|exclude|differential"
    r"|verdacht\w*|va|moe?glich\w*|wahrscheinlich\w*|vermutlich\w*|fraglich\w*|evtl?|eventu\w+|ausschluss"
    r"|peut|doute\w*|descart\w+|esclud\w+|dubbi\w+|mogelijk\w*|waarschijnlijk\w*|verdenking|mojlig\w*|mulig\w*"
    r"|sannolik\w*|trolig\w*|san[dn]synlig\w*|mis+tank\w*|mistenk\w*|overvag\w*|kan|obs"
)
_NO = r"no|not|non|without|never|neither|nor|kein\w*|nicht|ohne|pas|sans|aucune?|sin|sem|nao|senza|nessun\w?"
_NO += r"|geen|niet|zonder|ingen|inget|inga|intet|inte|ikke|ej|utan|ud?t?en"
_EARLIER = (
    r"history|hx|h/o|previous\w*|prior|earlier|former\w*|known|was|had|s/p|post|after|since|from|replace[sd]"
    r"|replacing|instead|resolution|resolved|terminat\w+|ablation|cardioversion|indications?|reason|risk"
    r"|screening|zn|stp|nach|anamnes\w+|bekannte?s?|fruher\w*|zuvor|vorher\w*|(an)?statt|anstelle|ersetzt|hat"
    r"|indikation|antecedent\w*|apres|remplace|histori\w+|previ[ao]|tras|reemplaz\w+|sustitu\w+|su?b?o?stitu\w+"
    r"|pregress\w|storia|dopo|apos|eerder\w*|voorheen|vervangt|heeft|tid+l?ig[ae]re|efter|etter|ersatt\w*"
    r"|erstatte\w|absence|ausencia|assenza|negative|free"
)
# Words that may stand between one of those and the rhythm that it is about.
_BETWEEN = (
    r"longer|more|in|of|for|any|an?|the|to|have|be|evidence|signs?|episodes?|further|current|definite|clear"
    r"|normal|underlying|paroxysmal\w*|persistent|chronic|atrial|ventricular|electronic|av|dual|ecg|ekg|exam|test"
    r"|tracing|study|show\w*|seen|noted|anzeichen|hinweise?|anhalt|auf|fur|von|mehr|des?|d|du|la|le|el|al|di|il|signes?|signos"
    r"|segni|sinais|evidencia|evidenza|hay|tecken|tegn|pa|aanwijzingen|voor|langre|langere"
)
_GONE = (
    r"no longer|not (present|seen|detected|found|evident|noted|identified|confirmed|observed)|absent\w?|resolved"
    r"|ruled out|excluded|terminated|ceased|gone|converted|reverted|replaced by|in the past|previously|history"
    r"|(on|in) (the )?(previous|prior|last)|nicht (mehr|nachweisbar|vorhanden)|ausgeschlossen|(in der )?anamnes\w+"
    r"|durch|n'est plus|disparu\w?|remplacee? par|ya no|ausente|resuelta|descartad[ao]|non (e )?piu|assente"
    r"|niet meer|vervangen door|(inte|ikke|ej) (langre|langere|lenger|pavist)"
)
_IS = r"(\W*\b(is|was|are|has|have|had|been|now|ist|wurde|est|a|ete|es|esta|e|er|ar)\b)*[\s,:(-]*"

DOUBT_BEFORE = re.compile(rf"\b({_DOUBT})\b|\b({_OR}) (\w+ ){{0,2}}$|[?/¿] ?$|疑|可能|考虑|不除外|不排除")
DOUBT_AFTER = re.compile(
    rf" ?\(?\?|( spikes?)?[ ,]*(({_OR})\b|/)|{_IS}(({_DOUBT})\W*($|[,)])|(can ?not|can't|could not|not|should|must|to)"
    r"( \w+)? (be |been )?(excluded|ruled out|considered|confirmed)|(kann )?nicht (sicher )?aus|moe?glich\b"
    r"|ne peut|non (exclu|esclu)|no (se puede )?descart|nao (se )?pode|niet uit|kan (ikke|inte|ej|niet))"
    r"|.{0,3}(疑|可能|待排|否定で)"
)
ABSENT_BEFORE = re.compile(
    rf"\b({_NO}|{_EARLIER})(\W+({_BETWEEN}))*[\s:'-]*$|(未见|未見|无|無|非|既往|排除)$"
)
ABSENT_AFTER = re.compile(
    rf"( rhythm| complexes)?{_IS}(({_GONE})\b|(no|none|nein|negative)\W*$)"
    r"|.?(なし|無し|消失|既往|認め|病?史|[术術][后後])"
)
UNCLEAR_BEFORE = re.compile(
    rf"\b({_NO}|{_EARLIER}|mimic\w*|simulat\w+|resembl\w+)\b|\b(of|for|than|like|needs?|requires?) (an? )?$"
)
UNCLEAR_AFTER = re.compile(
    rf"-like|\W*(ablation|clinic|protocol|screening|burden|risk|detection|alarm)|{_IS}({_NO})\W*$"
    rf"|{_IS}(unknown|undefined|off|unbekannt|aus|recommended|indicated)\W*$"
    rf"|( (is|was|ist|est|es|er|ar))? (not|nicht|niet|non|pas|ikke|inte|ej)\b| was\b"
)
CLAUSE_START = re.compile(r",|\b(?:but|now|aber|jetzt|mais|replaced by|(?:converted|reverted) to)\b")
LISTED = re.compile(rf" ?(/|{_OR}|nor|noch|ni) ?")

CONTINUES = re.compile(
    rf"(has|have|is|are|no longer (present|seen)|{_OR}|a remplace|(can ?not|not) (be )?(excluded|ruled))\b|\?$"
)
UNFINISHED = re.compile(
    rf"(\b(replace[sd]|replaced by|remplace|rule out|exclude|{_OR}|of|for|with|auf|in)|^\W*({_DOUBT}|{_NO}))$|:$"
)
COMPARISON = re.compile(
    r"\b(compar\w+|vergl\w+|vergelij\w+|vergeleken|confront\w+|jamfor\w+|sammenlign\w+)|\bpar rapport"
)
CHANGE = re.compile(r"\b(replace[sd]|now|new|jetzt|neu|remplace)\b")

# The commands that a user's words may become, by what each needs. A test compiles them all.
# LaTeX's own, outside mathematics.
text: >
  AE H IJ L O OE ae c enskip hspace i ij l nolinebreak o oe r ss stackrel textacutedbl
  textasciiacute textasciibreve textasciicaron textasciicircum textasciidieresis textasciimacron
  textasciitilde textasteriskcentered textbackslash textbaht textbar textbigcircle textblank
  textbrokenbar textbullet textcelsius textcent textcircledP textcolonmonetary textcompwordmark
  textcopyright textcurrency textdagger textdaggerdbl textdegree textdiscount textdiv textdong
  textdownarrow textellipsis textemdash textendash textestimated texteuro textexclamdown textflorin
  textfractionsolidus textinterrobang textlangle textleftarrow textlira textlnot textmho textmu
  textmusicalnote textnaira textnumero textohm textonehalf textonequarter textonesuperior
  textopenbullet textordfeminine textordmasculine textparagraph textperiodcentered
  textpertenthousand textperthousand textpeso textquestiondown textquotedblleft textquotedblright
  textquoteleft textquoteright textrangle textrecipe textreferencemark textregistered textrightarrow
  textsection textservicemark textsterling textsuperscript textthreequarters textthreesuperior
  texttimes texttrademark texttwosuperior textuparrow textvisiblespace textwon textyen u v
# The same, in the font encoding T1.
T1: >
  DH DJ NG TH dh dj fontencoding guillemotleft guillemotright guilsinglleft guilsinglright k ng
  quotedblbase quotesinglbase selectfont th
# LaTeX's own, in mathematics.
math: >
  Delta Downarrow Gamma Im Lambda Leftarrow Leftrightarrow Longleftarrow Longleftrightarrow
  Longrightarrow Omega Phi Pi Pr Psi Re Rightarrow Sigma Theta Uparrow Updownarrow Upsilon Vert Xi
  acute aleph alpha amalg angle approx arccos arcsin arctan arg ast asymp backslash bar beta bf
  bigcap bigcirc bigcup bigodot bigoplus bigotimes bigsqcup bigtriangledown bigtriangleup biguplus
  bigvee bigwedge bot bowtie breve bullet cal cap cdot cdotp cdots check chi circ clubsuit colon
  cong coprod cos cosh cot coth csc cup dagger dashv ddagger ddot ddots deg delta det diamond
  diamondsuit dim div dot doteq dots downarrow ell emptyset enspace epsilon equiv eta exists exp
  flat forall frac frown gamma gcd geq gg grave hat hbar heartsuit hom hookleftarrow hookrightarrow
  imath in inf infty int iota it jmath joinrel kappa ker lambda langle lbrace lbrack lceil ldots
  left leftarrow leftharpoondown leftharpoonup leftrightarrow leq lfloor lg lgroup lim liminf limsup
  ll lmoustache ln log longleftarrow longleftrightarrow longmapsto longrightarrow lq mapsto mathbf
  mathbin mathcal mathit mathnormal mathring mathrm mathsf mathtt max mid middle min models mp mu
  nabla natural ne nearrow neg neq ni not notin nu nwarrow odot oint omega ominus oplus oslash
  otimes overleftarrow overline overrightarrow parallel partial perp phantom phi pi pm prec preceq
  prime prod propto psi qquad quad rangle rbrace rbrack rceil rfloor rgroup rho right rightarrow
  rightharpoondown rightharpoonup rightleftharpoons rm rmoustache rq searrow sec setminus sf sharp
  sigma sim simeq sin sinh smile spadesuit sqcap sqcup sqrt sqsubseteq sqsupseteq star subset
  subseteq succ succeq sum sup supset supseteq swarrow tan tanh tau theta thickspace thinspace tilde
  times to top triangle triangleleft triangleright tt underline uparrow updownarrow uplus upsilon
  varepsilon varphi varpi varrho varsigma vartheta vdash vdots vec vee vert wedge widehat widetilde
  wp wr xi zeta
# Those of two packages.
amsmath: >
  binom boldsymbol dddot dfrac iiiint iiint iint operatorname overset text underset
amssymb: >
  Bumpeq Cap Cup Doteq Finv Game Join Lleftarrow Lsh Rrightarrow Rsh Subset Supset Vdash Vvdash
  approxeq backepsilon backprime backsim backsimeq barwedge because beth between bigstar
  blacklozenge blacksquare blacktriangle blacktriangledown blacktriangleleft blacktriangleright
  boxdot boxminus boxplus boxtimes bumpeq checkmark circeq circlearrowleft circlearrowright circledR
  circledS circledast circledcirc circleddash complement curlyeqprec curlyeqsucc curlyvee curlywedge
  curvearrowleft curvearrowright daleth dashleftarrow dashrightarrow digamma divideontimes doteqdot
  dotplus doublebarwedge downdownarrows downharpoonleft downharpoonright eqcirc eqsim eqslantgtr
  eqslantless eth fallingdotseq geqq geqslant ggg gimel gnapprox gneq gneqq gnsim gtrapprox gtrdot
  gtreqless gtreqqless gtrless gtrsim hslash intercal leadsto leftarrowtail leftleftarrows
  leftrightarrows leftrightharpoons leftrightsquigarrow leftthreetimes leqq leqslant lessapprox
  lessdot lesseqgtr lesseqqgtr lessgtr lesssim lhd llcorner lll lnapprox lneq lneqq lnsim
  looparrowleft looparrowright lozenge lrcorner ltimes maltese mathbb mathfrak measuredangle mho
  multimap nLeftarrow nLeftrightarrow nRightarrow nVDash nVdash ncong nexists ngeq ngtr nleftarrow
  nleftrightarrow nleq nless nmid nparallel nprec nrightarrow nsim nsubseteq nsucc nsupseteq
  ntriangleleft ntrianglelefteq ntriangleright ntrianglerighteq nvDash nvdash pitchfork precapprox
  preccurlyeq precnapprox precneqq precnsim precsim rhd rightarrowtail rightleftarrows
  rightrightarrows rightsquigarrow rightthreetimes risingdotseq rtimes smallsetminus sphericalangle
  sqsubset sqsupset square subseteqq subsetneq subsetneqq succapprox succcurlyeq succnapprox
  succneqq succnsim succsim supseteqq supsetneq supsetneqq therefore triangledown trianglelefteq
  triangleq trianglerighteq twoheadleftarrow twoheadrightarrow ulcorner unlhd unrhd upharpoonleft
  upharpoonright upuparrows urcorner vDash varkappa varnothing varpropto vartriangle vartriangleleft
  vartriangleright veebar yen

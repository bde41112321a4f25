//! The words that appear in dates and times.

/// A word's part in a date or a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Word {
    Month(i8),
    Am,
    Pm,
    /// A zone's abbreviation, as minutes east of UTC.
    Offset(i32),
    /// An abbreviation that several zones share, or that does not fix the offset.
    SomeZone,
    /// A weekday, or a word that only joins the others.
    Filler,
}

/// In English, German, French, Spanish, Italian, Portuguese and Dutch.
const MONTHS: [&str; 12] = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
];

const WEEKDAYS: &str = "monday tuesday wednesday thursday friday saturday sunday";

impl Word {
    pub fn parse(word: &str) -> Option<Self> {
        let hours = |hours: i32| Self::Offset(hours * 60);
        let word = word.to_lowercase();
        let abbreviates =
            |names: &str| word.len() >= 3 && names.split(' ').any(|name| name.starts_with(&word));
        Some(match &*word {
            "am" => Self::Am,
            "pm" => Self::Pm,
            "z" | "utc" | "gmt" | "ut" | "wet" => hours(0),
            "cet" | "mez" | "west" => hours(1),
            "cest" | "mesz" | "eet" => hours(2),
            "eest" | "msk" => hours(3),
            "hkt" | "sgt" => hours(8),
            "jst" | "kst" => hours(9),
            "aest" => hours(10),
            "aedt" => hours(11),
            "edt" => hours(-4),
            "est" | "cdt" => hours(-5),
            "mdt" => hours(-6),
            "mst" | "pdt" => hours(-7),
            "pst" => hours(-8),
            "cst" | "ist" | "bst" | "ast" | "et" | "ct" | "mt" | "pt" => Self::SomeZone,
            "t" | "at" | "of" | "de" | "st" | "nd" | "rd" | "th" | "uhr" => Self::Filler,
            "年" | "月" | "日" | "년" | "월" | "일" => Self::Filler,
            _ if abbreviates(WEEKDAYS) => Self::Filler,
            _ => Self::Month(MONTHS.into_iter().position(abbreviates)? as i8 + 1),
        })
    }
}

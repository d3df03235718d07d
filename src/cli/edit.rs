//! `viewmap edit`.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command};

use super::log::say;
use super::options::{ConfigArgs, refuse_to_overwrite};
use crate::error::Result;
use crate::map::revise::{self, Revision, parse_sessions};

#[derive(clap::Args)]
#[command(
    after_help = "Links and then sessions are dropped first. The other edits follow in the order given, each in the site frame \
    as those before it have left it. Every option may be repeated. With none, NEW is a copy of all that is sound in MAP."
)]
pub struct Args {
    /// The map file; it is never changed
    map: PathBuf,
    /// The map file to write; it replaces nothing but a map
    #[arg(long, value_name = "NEW")]
    out: PathBuf,
    /// Drop a session, or a range such as 3-5, as `info --sessions` numbers them. The latest are undone exactly
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    drop_session: Vec<String>,
    #[command(flatten)]
    revisions: Revisions,
    #[command(flatten)]
    config: ConfigArgs,
}

/// An option's name, its values, whether more may follow those, and its help.
const OPTIONS: [(&str, &[&str], bool, &str); 8] = [
    ("drop-link", &["FROM", "TO"], false, "Drop a recognition link, as `info --links` names its views"),
    ("origin", &["X", "Y", "DEGREES"], false, "Make this pose the origin"),
    ("fit", &["X", "Y", "PLAN_X", "PLAN_Y"], true, "Take a floor plan's frame, from two or more points of both"),
    ("place", &["NAME", "X", "Y", "DEGREES"], false, "Name a place, or move the one of that name"),
    ("remove-place", &["NAME"], false, "Remove a named place"),
    ("erase", &["X0", "Y0", "X1", "Y1"], true, "Free a rectangle of the grid, or a polygon of three or more corners"),
    ("block", &["X0", "Y0", "X1", "Y1"], true, "Occupy a rectangle of the grid, or a polygon"),
    ("remove-region", &["N"], false, "Take back an erased or blocked region, as `info` numbers them"),
];

/// Each option with its values, in the order given, which clap's derived parser does not keep.
struct Revisions(Vec<(&'static str, Vec<String>)>);

impl clap::Args for Revisions {
    fn augment_args(command: Command) -> Command {
        command.args(OPTIONS.map(|(name, values, takes_more, help)| {
            let option = Arg::new(name).long(name).value_names(values).help(help).action(ArgAction::Append);
            match takes_more {
                true => option.num_args(values.len()..).allow_negative_numbers(true),
                false => option.num_args(values.len()).allow_hyphen_values(true),
            }
        }))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl clap::FromArgMatches for Revisions {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        let mut given = Vec::new();
        for (name, ..) in OPTIONS {
            let mut positions = matches.indices_of(name).into_iter().flatten();
            for values in matches.get_occurrences::<String>(name).into_iter().flatten() {
                let values: Vec<String> = values.cloned().collect();
                given.push((positions.by_ref().take(values.len()).last(), name, values));
            }
        }
        given.sort();
        // The points of one fit may come in several options.
        given.dedup_by(|later, earlier| {
            let is_one_fit = (earlier.1, later.1) == ("fit", "fit");
            if is_one_fit {
                earlier.2.append(&mut later.2);
            }
            is_one_fit
        });
        Ok(Self(given.into_iter().map(|(_, name, values)| (name, values)).collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> std::result::Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| *self = given)
    }
}

pub fn execute(args: Args) -> Result<()> {
    let config = args.config.load()?;
    let revisions = args.revisions.0.iter().map(|(option, values)| Revision::parse(option, values));
    let revisions = revisions.collect::<Result<Vec<_>>>()?;
    let dropped = args.drop_session.iter().map(|text| parse_sessions(text)).collect::<Result<Vec<_>>>()?;
    refuse_to_overwrite(&args.out, std::slice::from_ref(&args.map))?;

    let (links, others): (Vec<_>, Vec<_>) =
        revisions.iter().partition(|revision| matches!(revision, Revision::DropLink(_)));
    let parameters = (&config).into();
    let mut draft = revise::draft(&args.map, &parameters)?;
    let mut done = links.iter().map(|revision| revision.apply(&mut draft)).collect::<Result<Vec<_>>>()?;
    let (mut draft, outcomes) = revise::drop_sessions(draft, &parameters, &dropped.concat())?;
    done.extend(outcomes);
    for revision in others {
        done.push(revision.apply(&mut draft)?);
    }
    super::interrupt::defer();
    draft.save_copy(&args.out)?;
    done.iter().for_each(say);
    let counts = draft.counts();
    say(format_args!(
        "{}: views {}, links {}, sessions {}, islands {}",
        args.out.display(),
        counts.views,
        counts.links,
        counts.sessions,
        counts.components
    ));
    Ok(())
}

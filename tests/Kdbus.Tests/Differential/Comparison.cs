using System.Text;
using System.Text.RegularExpressions;

namespace Kdbus.Tests.Differential;

/// <summary>Two plays of one program. The second ends at the first step whose outcome differs.</summary>
internal sealed partial record Comparison(List<PlayedStep> First, List<PlayedStep> Second)
{
    private const int NotesShown = 3;

    /// <summary>A hang counts even if both plays have it.</summary>
    public bool Differs => Second.Count > 0 && (Actual is [Player.Hung] || !Expected.SequenceEqual(Actual));

    /// <summary>The steps up to the one that differs.</summary>
    public List<Step> Program => [.. Second.Select(played => played.Step)];

    /// <summary>The difference without its numbers and details, which stays the same while a program shrinks.</summary>
    public string Symptom => Actual is [Player.Hung] ? Player.Hung : $"{Gist(Expected)} / {Gist(Actual)}";

    private List<string> Expected => First[Second.Count - 1].Notes;

    private List<string> Actual => Second[^1].Notes;

    private int EqualNotes => Expected.Zip(Actual).TakeWhile(pair => pair.First == pair.Second).Count();

    public static Comparison Of(IReadOnlyList<Step> program, Settings first, Settings second)
    {
        List<PlayedStep> played = Player.Play(program, first);
        return new Comparison(played, Player.Play(program, second, played));
    }

    /// <summary>The program as C#, with what each step noted, and then the two outcomes of the last.</summary>
    public string Explain(string firstName, string secondName)
    {
        var text = new StringBuilder();
        foreach (PlayedStep played in Second)
        {
            string notes = ReferenceEquals(played, Second[^1]) ? "DIFFERS" : Abridge(played.Notes);
            string comment = $"{(played.UsedLane ? "[lane] " : "")}{notes}".TrimEnd();
            text.Append("    ").Append(StepSyntax.Print(played.Step)).AppendLine(comment == "" ? "," : $", // {comment}");
        }
        int skipped = EqualNotes < NotesShown ? 0 : EqualNotes;
        string lead = skipped == 0 ? "" : $"({skipped} alike) ";
        return $"{text}{firstName}: {lead}{Abridge(Expected[skipped..])}\n{secondName}: {lead}{Abridge(Actual[skipped..])}";
    }

    private static string Abridge(List<string> notes) =>
        string.Join("; ", notes.Take(NotesShown)) + (notes.Count > NotesShown ? $"; and {notes.Count - NotesShown} more" : "");

    [GeneratedRegex(@"^\w got | \d.*")]
    private static partial Regex Details();

    private string Gist(List<string> notes) => EqualNotes < notes.Count ? Details().Replace(notes[EqualNotes], "") : "no more";
}

using System.Text;
using System.Xml;

namespace Kdbus.Broker.Configuration;

/// <summary>
/// An XML element with its file and line, and the means to report its problems. Text and attributes are trimmed.
/// </summary>
internal sealed class Element(string name, Origin origin, Problems problems)
{
    public string Name => name;

    public Origin Origin => origin;

    public string Text { get; private set; } = "";

    public Dictionary<string, string> Attributes { get; } = [];

    public List<Element> Children { get; } = [];

    public string? this[string attribute] => Attributes.GetValueOrDefault(attribute);

    /// <summary>
    /// Parses a document and returns its root, or reports a problem and returns null. The document type is never fetched.
    /// </summary>
    public static Element? Parse(string path, string text, Problems problems)
    {
        // XML allows nothing before its declaration, but people leave blank lines there.
        string document = text.TrimStart();
        int linesBefore = text.AsSpan(0, text.Length - document.Length).Count('\n');
        if (document.Length == 0)
        {
            problems.Fail(new Origin(path), "it is empty");
            return null;
        }

        // XmlReader.Create would link the schema validator into the executable.
        using var reader = new XmlTextReader(new StringReader(document))
        {
            DtdProcessing = DtdProcessing.Ignore,
            XmlResolver = null,
            EntityHandling = EntityHandling.ExpandEntities,
            Normalization = true,
            Namespaces = false,
        };
        try
        {
            return ReadTree(reader, () => new Element(reader.Name, new Origin(path, linesBefore + reader.LineNumber), problems));
        }
        catch (XmlException error)
        {
            string cause = error.Message.Replace($" Line {error.LineNumber}, position {error.LinePosition}.", "").TrimEnd('.');
            if (document.Split('\n').ElementAtOrDefault(error.LineNumber - 1)?.TrimStart() is ['#', ..])
                cause = "a comment is written <!-- like this -->, not with #";
            problems.Fail(new Origin(path, linesBefore + Math.Max(1, error.LineNumber)), $"not well-formed XML: {cause}");
            return null;
        }
    }

    public void Fail(string cause) => problems.Fail(origin, cause);

    public void Warn(string cause) => problems.Warn(origin, cause);

    /// <summary>
    /// Checks that the element has only the given content and attributes. Reports anything else, and then returns false.
    /// </summary>
    public bool Expect(Content content, params ReadOnlySpan<string> attributes)
    {
        int before = problems.FaultCount;
        foreach (string attribute in Attributes.Keys)
        {
            if (!attributes.Contains(attribute))
                Fail($"<{name}> has no attribute \"{attribute}\"");
        }
        if (content != Content.Elements)
            Children.ForEach(child => child.FailAsMisplacedIn(this));
        if (content == Content.Text == (Text.Length == 0))
            Fail(content == Content.Text ? $"<{name}> needs a value" : $"<{name}> cannot hold text");
        if (Attributes.Values.Append(Text).Any(value => value.Contains(ConfigurationFiles.Undecodable)))
            Fail($"<{name}> holds text that is not UTF-8: save the file as UTF-8, or declare it as ISO-8859-1");
        return problems.FaultCount == before;
    }

    public void FailAsMisplacedIn(Element parent) => Fail($"<{name}> is not allowed inside <{parent.Name}>");

    /// <summary>
    /// Reads an attribute that has one of two values. Returns null if it is absent, and reports any other value.
    /// </summary>
    public bool? ReadSwitch(string attribute, string on = "true", string off = "false")
    {
        string? value = this[attribute];
        if (value == on || value == off)
            return value == on;
        if (value is not null)
            Fail($"{attribute} must be \"{on}\" or \"{off}\", not \"{value}\"");
        return null;
    }

    /// <summary>Reads a count as C writes it: decimal, hexadecimal or octal. One that is too large becomes the largest.</summary>
    public long? ReadCount(string what, string? text)
    {
        if (text is null)
            return null;
        string digits = text.StartsWith('+') ? text[1..] : text;
        (int radix, int start) = digits switch { ['0', 'x' or 'X', ..] => (16, 2), ['0', _, ..] => (8, 1), _ => (10, 0) };
        long? count = digits.Length > start ? 0 : null;
        foreach (char next in digits.AsSpan(start))
        {
            int digit = "0123456789abcdef".AsSpan(0, radix).IndexOf(char.ToLowerInvariant(next));
            count = digit < 0 ? null : count > (long.MaxValue - digit) / radix ? long.MaxValue : (count * radix) + digit;
        }
        if (count is null)
            Fail($"{what} must be a whole number, 0 or more, not \"{text}\"");
        return count;
    }

    private static Element? ReadTree(XmlTextReader reader, Func<Element> start)
    {
        Element? root = null;
        Stack<(Element Element, StringBuilder Text)> open = [];
        while (reader.Read())
        {
            switch (reader.NodeType)
            {
                case XmlNodeType.Element:
                    Element element = start();
                    root ??= element;
                    if (open.Count > 0)
                        open.Peek().Element.Children.Add(element);
                    if (!reader.IsEmptyElement)
                        open.Push((element, new StringBuilder()));
                    while (reader.MoveToNextAttribute())
                        element.Attributes[reader.Name] = reader.Value.Trim();
                    break;
                case XmlNodeType.EndElement:
                    (Element closed, StringBuilder text) = open.Pop();
                    closed.Text = text.ToString().Trim();
                    break;
                case XmlNodeType.Text or XmlNodeType.CDATA:
                    open.Peek().Text.Append(reader.Value);
                    break;
            }
        }
        return root;
    }
}

/// <summary>What belongs between an element's tags.</summary>
internal enum Content
{
    Nothing,
    Text,
    Elements,
}

using System.Text;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>Reads <c>.service</c> files, which have the syntax of desktop entries. One with a fault is skipped.</summary>
internal sealed class ServiceFileReader(ConfigurationFiles files, Problems problems, ConfigurationLinter? linter)
{
    public const string Suffix = ".service";

    private const string Group = "[D-BUS Service]";

    public List<ServiceFile> ReadAll(BusConfiguration configuration)
    {
        OrderedDictionary<string, ServiceFile> byName = [];
        foreach (ServiceDirectory directory in configuration.ServiceDirectories)
        {
            List<string> paths = [];
            problems.TryOptional(directory.Path, () => paths = files.List(directory.Path, Suffix, !directory.IsTransient));
            List<ServiceFile> found = [];
            foreach (string path in paths)
            {
                ServiceFile? service = null;
                if (problems.TryOptional(path, () => service = Read(path, directory, configuration)))
                    found.Add(service!);
            }

            // Of two in one directory, the one that is named after its service wins.
            foreach (ServiceFile service in found.OrderByDescending(IsNamedAfterService))
            {
                if (!byName.TryAdd(service.Name, service) && found.Contains(byName[service.Name]))
                    problems.Warn(new Origin(service.Path), $"{byName[service.Name].Path} is used for {service.Name} instead");
            }
        }
        return [.. byName.Values];
    }

    public List<ServiceFile> ReadSingle(string path) =>
        Read(path, new ServiceDirectory(""), new()) is ServiceFile service && files.HasSuffix(path, Suffix) ? [service] : [];

    private static bool IsNamedAfterService(ServiceFile service) => Path.GetFileName(service.Path) == service.Name + Suffix;

    /// <summary>
    /// Replaces the escapes of desktop entries. Any other backslash is kept, for the splitting of <c>Exec=</c>.
    /// </summary>
    private static string Unescape(string value)
    {
        var text = new StringBuilder();
        for (int i = 0; i < value.Length; i++)
        {
            int escape = value[i] == '\\' && i + 1 < value.Length ? @"stnr\".IndexOf(value[i + 1]) : -1;
            text.Append(escape < 0 ? value[i] : " \t\n\r\\"[escape]);
            i += escape < 0 ? 0 : 1;
        }
        return text.ToString();
    }

    private ServiceFile? Read(string path, ServiceDirectory directory, BusConfiguration configuration)
    {
        int faultsBefore = problems.FaultCount;
        if (files.Read(path) is not string text || ReadEntries(path, text) is not { } entries)
            return null;

        // An entry that seems to be missing may be on a line that could not be read.
        bool isIntact = problems.FaultCount == faultsBefore;
        Setting? name = entries.GetValueOrDefault("Name"), user = entries.GetValueOrDefault("User");
        if (name is null && isIntact)
            problems.Fail(new Origin(path), "it has no Name=");
        if (name is not null && !DBusNames.IsOwnable(Encoding.UTF8.GetBytes(name.Value)))
            problems.Fail(name.Origin, $"\"{name.Value}\" is not a name that a service can own");

        List<string> command = [];
        string? unit = entries.GetValueOrDefault("SystemdService")?.Value;
        if (entries.TryGetValue("Exec", out Setting? exec) && ShellWords.Split(exec.Value, command) is string fault)
            problems.Fail(exec.Origin, $"Exec= {fault}");
        else if (command.Count > 0)
            linter?.CheckProgram(command[0], exec!.Origin);
        else if (unit is null && isIntact)
            problems.Fail(new Origin(path), "it has neither Exec= nor SystemdService=");

        if (user is not null)
            linter?.CheckUser(user);
        else if (configuration.ServiceHelper is not null && command.Count > 0 && unit is null)
            linter?.WarnOfMissingUser(new Origin(path));
        if (name is null)
            return null;

        var service = new ServiceFile(path, name.Value, command, user?.Value, unit);
        if (!IsNamedAfterService(service) && directory.IsTransient)
            problems.Fail(name.Origin, $"in this directory it must be called {name.Value}{Suffix}");
        if (!IsNamedAfterService(service) && configuration.ServiceHelper is not null)
            problems.Warn(name.Origin, $"the service helper will not find this file unless it is called {name.Value}{Suffix}");
        return service;
    }

    /// <summary>
    /// Reads the entries that the bus uses. Of two with one key the first counts, and an empty one counts as absent.
    /// </summary>
    private Dictionary<string, Setting>? ReadEntries(string path, string text)
    {
        Dictionary<string, Setting> entries = [];
        (string? group, bool hasOurGroup, int number) = (null, false, 0);
        bool mentionsOurGroup = text.Contains(Group);
        foreach (string line in text.Split('\n', StringSplitOptions.TrimEntries))
        {
            var origin = new Origin(path, ++number);
            if (line is "" or ['#', ..])
                continue;
            if (line is ['[', .., ']'])
            {
                hasOurGroup |= (group = line) == Group;
                continue;
            }
            if (group is null || line.Split('=', 2, StringSplitOptions.TrimEntries) is not [{ Length: > 0 } key, string value])
            {
                problems.Fail(origin, group is null ? $"expected {Group}" : "expected Key=value, a [group] or a # comment");

                // With no group at all, this is some other kind of file, and each of its lines would be a fault.
                if (group is null && !mentionsOurGroup)
                    return null;
                continue;
            }
            if (group != Group || value.Length == 0 || key is not ("Name" or "Exec" or "User" or "SystemdService"))
                continue;
            if (value.AsSpan().ContainsAny(ConfigurationFiles.Undecodable, '\0'))
                problems.Fail(origin, $"{key}= holds text that is not UTF-8: save the file as UTF-8");
            if (!entries.TryAdd(key, new Setting(Unescape(value), origin)))
                problems.Warn(origin, $"{key}= was given on line {entries[key].Origin.Line} already, and that one counts");
        }
        if (!hasOurGroup)
            problems.Fail(new Origin(path), string.IsNullOrWhiteSpace(text) ? "it is empty" : $"it has no {Group} group");
        return hasOurGroup ? entries : null;
    }
}

using System.Text;
using Kdbus.Broker.DBus;
using Kdbus.Protocol.DBus;

namespace Kdbus.Broker.Configuration;

/// <summary>Reads <c>.service</c> files, which have the syntax of desktop entries. One with a fault is skipped.</summary>
internal sealed class ServiceFileReader(ConfigurationFiles files, Problems problems)
{
    private const string Suffix = ".service";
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
            foreach (ServiceFile service in found.Where(IsWellNamed).Concat(found.Where(service => !IsWellNamed(service))))
            {
                if (!byName.TryAdd(service.Name, service) && found.Contains(byName[service.Name]))
                    problems.Warn(new Origin(service.Path), $"{byName[service.Name].Path} is used for {service.Name} instead");
            }
        }
        return [.. byName.Values];
    }

    private static bool IsWellNamed(ServiceFile service) => Path.GetFileName(service.Path) == service.Name + Suffix;

    /// <summary>A backslash that means nothing here is kept, for the splitting of <c>Exec=</c>.</summary>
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
        if (files.Read(path) is not string text || ReadEntries(path, text) is not { } entries)
            return null;
        if (!entries.TryGetValue("Name", out Setting? name))
            return Refuse(new Origin(path), "it has no Name=");
        byte[] nameBytes = Encoding.UTF8.GetBytes(name.Value);
        if (!NameSyntax.IsWellKnownName(nameBytes) || DBusNames.Bus.SequenceEqual(nameBytes))
            return Refuse(name.Origin, $"\"{name.Value}\" is not a name that a service can own");

        List<string> command = [];
        if (entries.TryGetValue("Exec", out Setting? exec) && ShellWords.Split(exec.Value, command) is string fault)
            return Refuse(exec.Origin, $"Exec= {fault}");
        var service = new ServiceFile(
            path, name.Value, command, entries.GetValueOrDefault("User")?.Value,
            entries.GetValueOrDefault("SystemdService")?.Value);
        if (command.Count == 0 && service.SystemdService is null)
            return Refuse(new Origin(path), "it has neither Exec= nor SystemdService=");
        if (!IsWellNamed(service) && directory.IsTransient)
            return Refuse(name.Origin, $"in this directory it must be called {name.Value}{Suffix}");
        if (!IsWellNamed(service) && configuration.ServiceHelper is not null)
            problems.Warn(name.Origin, $"the service helper will not find this file unless it is called {name.Value}{Suffix}");
        return service;
    }

    /// <summary>The entries that we use. Of two with one key the first counts, and an empty one counts as absent.</summary>
    private Dictionary<string, Setting>? ReadEntries(string path, string text)
    {
        Dictionary<string, Setting> entries = [];
        (string? group, bool hasOurGroup, int number) = (null, false, 0);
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
                Refuse(origin, group is null ? $"expected {Group}" : "expected Key=value, a [group] or a # comment");
                return null;
            }
            if (group != Group || value.Length == 0 || key is not ("Name" or "Exec" or "User" or "SystemdService"))
                continue;
            if (value.AsSpan().ContainsAny(ConfigurationFiles.Undecodable, '\0'))
                Refuse(origin, $"{key}= holds text that is not UTF-8: save the file as UTF-8");
            if (!entries.TryAdd(key, new Setting(Unescape(value), origin)))
                problems.Warn(origin, $"{key}= was given on line {entries[key].Origin.Line} already, and that one counts");
        }
        if (!hasOurGroup)
            Refuse(new Origin(path), string.IsNullOrWhiteSpace(text) ? "it is empty" : $"it has no {Group} group");
        return hasOurGroup ? entries : null;
    }

    private ServiceFile? Refuse(Origin origin, string cause)
    {
        problems.Fail(origin, cause);
        return null;
    }
}
